"""What is shown of results: figures, HTML reports, and claims beside published ones."""
