"""Pages with no outside links, for judging results by eye."""
