"""The general location model: a log-linear table of categories over the normal part."""
