"""Reading tables, the LastFM archive, and item features from tags."""
