"""Reading what people save or type, and writing without leaving half a file."""
