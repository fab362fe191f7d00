"""The experiments of *Iterative Broadband Source Localization*, and the page made from them."""
