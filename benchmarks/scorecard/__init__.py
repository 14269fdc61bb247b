"""Run the rows of `tables`, hold them against their committed values, and write the page."""
