"""The number types of compiled code, and the operations on them, as LLVM code."""
