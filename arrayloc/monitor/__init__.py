"""A live array in the browser.

The calling thread reads and records, and never waits for the rest: a thread hands windows to a
worker process and posts the results on a board, from which another thread serves the page.
"""
