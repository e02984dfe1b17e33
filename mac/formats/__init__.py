"""The bytes on the air: PDUs, management messages and maps."""
