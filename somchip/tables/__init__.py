"""Users' tables: from cells, however they were saved, to features and labels."""
