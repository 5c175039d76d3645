//go:build unix

package main

import (
	"os"
	"os/signal"
	"syscall"
)

func notifyHandover(requests chan<- os.Signal) { signal.Notify(requests, syscall.SIGUSR1) }
