"""Pictures, and web pages with no outside links, for judging results by eye."""
