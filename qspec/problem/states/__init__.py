"""States: one class for each way of holding one, and the constructors that users call."""
