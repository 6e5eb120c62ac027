"""The watermark: its distortion, its robustness, the alterations that it finds, and its speed."""
