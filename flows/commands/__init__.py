"""What each `bp` command does around its flow: checks, servers and the terminal."""
