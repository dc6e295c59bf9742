"""Support for compiled code: the kernel decorator and its store, vector types, linear algebra and random numbers."""
