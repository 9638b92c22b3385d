"""Arrays in, arrays out: PLR, joint diagonalisation and isotonic regression."""
