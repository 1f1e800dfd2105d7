"""From changed tags to the notifications that wait for each subscriber."""
