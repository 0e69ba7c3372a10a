"""Reading and writing files: every feature goes through here."""
