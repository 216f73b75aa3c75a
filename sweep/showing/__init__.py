"""Tables as text, figures and notebook views, all from plain values."""
