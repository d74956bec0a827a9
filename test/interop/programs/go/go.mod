module certloom.test/peer

go 1.21
