"""What a command does: typed options in, files read and written, a result out."""
