"""What a study is: its files and keys, checked and turned into objects."""
