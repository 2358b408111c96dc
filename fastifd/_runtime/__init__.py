"""The process that hosts us: threads, memory, memos, optional imports and atomic files."""
