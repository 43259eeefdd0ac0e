"""What every layer uses: errors, settings, YAML, safe files and the loading of plug-ins."""
