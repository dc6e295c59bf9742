"""Words and YAML files to checked settings."""
