"""The engine on an archive: in one go, at a set pace, or shared among workers."""
