"""The three models. Each names its terms, its observations and its representation error."""
