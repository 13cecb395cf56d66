"""What a study found, in a few sentences and one table. `paragraphs` puts them together."""
