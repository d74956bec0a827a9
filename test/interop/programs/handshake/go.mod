module certloom.test/handshake

go 1.24
