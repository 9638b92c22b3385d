"""An answer shown: its sections, the page, the JSON, the methods paragraph and the command."""
