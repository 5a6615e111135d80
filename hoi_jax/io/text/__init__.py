"""From text files and workbooks to tables of cells, and the numbers and names in them."""
