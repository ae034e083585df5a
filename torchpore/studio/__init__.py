"""The studio: the jobs in a browser. It keeps files that the commands read, and runs those commands."""
