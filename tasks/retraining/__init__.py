"""Judge a challenger against the champion."""
