"""Tables, text and pictures, as they are printed or written."""
