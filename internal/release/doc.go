// Package release has only tests, of what the README and docs promise about the module as a whole.
package release
