"""Users' own networks and graphs: playing events to them, and scoring them on samples."""
