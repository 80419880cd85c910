"""How each fitted model is made. A folder's README.md is its model card; nothing here is installed."""
