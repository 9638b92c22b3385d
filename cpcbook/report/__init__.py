"""The wording and layout of an answer: terminal, notebook, page, JSON and methods paragraph."""
