//go:build !unix

package main

import "os"

// notifyHandover does nothing where there is no SIGUSR1.
func notifyHandover(chan<- os.Signal) {}
