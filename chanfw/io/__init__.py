"""Files: decoding and atomic writing, our own documents, and readers of other people's."""
