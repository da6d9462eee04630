"""Reading a real trial's file or table into a trial record."""
