"""The locator of Wech and Creager (2008), as published."""
