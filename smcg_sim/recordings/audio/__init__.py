"""The methods for microphones and other real samples."""
