"""Reading the files of users and other programs, and writing and reading qspec's own."""
