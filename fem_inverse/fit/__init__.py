"""A regularised fit of a(u) to any data, with a 95 % band."""
