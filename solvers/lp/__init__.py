"""The linear programme: patterns of visits, the price of time, and the bound."""
