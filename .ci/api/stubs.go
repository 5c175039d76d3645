// Stubs prints the exported declarations of the module in the working directory
// as Go files with empty bodies, each under a line "-- folder --".
package main

import (
	"context"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "stubs:", err)
		os.Exit(1)
	}
}

func run() error {
	const format = `{{if and .Export (ne .Name "main")}}{{.Module.Path}} {{.ImportPath}} {{.Export}}{{end}}`
	list := exec.CommandContext(context.Background(), "go", "list", "-export", "-f", format, "./...")
	list.Stderr = os.Stderr
	listing, err := list.Output()
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(listing)) {
		words := strings.SplitN(strings.TrimSpace(line), " ", 3)
		module, path, exportFile := words[0], words[1], words[2]
		if slices.Contains(strings.Split(path, "/"), "internal") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(exportFile) }
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
		if err != nil {
			return err
		}
		fmt.Printf("-- .%s --\n%s", strings.TrimPrefix(path, module), source(pkg))
	}
	return nil
}

// stub is one package's file, while it is written.
type stub struct {
	pkg     *types.Package
	imports map[string]bool
	body    strings.Builder
}

func source(pkg *types.Package) string {
	s := &stub{pkg: pkg, imports: map[string]bool{}}
	for _, name := range pkg.Scope().Names() {
		if token.IsExported(name) {
			s.declare(pkg.Scope().Lookup(name))
		}
	}
	head := "package " + pkg.Name() + "\n"
	for _, path := range slices.Sorted(maps.Keys(s.imports)) {
		head += fmt.Sprintf("import %q\n", path)
	}
	return head + s.body.String()
}

func (s *stub) printf(format string, args ...any) { fmt.Fprintf(&s.body, format+"\n", args...) }

func (s *stub) qualify(pkg *types.Package) string {
	if pkg == s.pkg {
		return ""
	}
	s.imports[pkg.Path()] = true
	return pkg.Name()
}

func (s *stub) spell(t types.Type) string { return types.TypeString(t, s.qualify) }

// signature gives an unexported method no parameters, as their types may have no stubs.
func (s *stub) signature(f *types.Func) string {
	if !f.Exported() {
		return f.Name() + "()"
	}
	return f.Name() + strings.TrimPrefix(s.spell(f.Type()), "func")
}

func (s *stub) declare(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		typeName := " " + s.spell(object.Type())
		if strings.HasPrefix(typeName, " untyped ") {
			typeName = ""
		}
		s.printf("const %s%s = %s", object.Name(), typeName, object.Val().ExactString())
	case *types.Var:
		s.printf("var %s %s", object.Name(), s.spell(object.Type()))
	case *types.Func:
		s.printf("func %s { panic(0) }", s.signature(object))
	case *types.TypeName:
		s.declareType(object)
	}
}

func (s *stub) declareType(name *types.TypeName) {
	named, isNamed := name.Type().(*types.Named)
	if !isNamed {
		s.printf("type %s = %s", name.Name(), s.spell(types.Unalias(name.Type())))
		return
	}
	switch underlying := named.Underlying().(type) {
	case *types.Struct:
		s.declareStruct(named, underlying)
	case *types.Interface:
		s.declareInterface(named, underlying)
	default:
		s.printf("type %s %s", s.spell(named), s.spell(underlying))
	}
	for method := range named.Methods() {
		if method.Exported() || s.seals(method) {
			s.printf("func (%s) %s { panic(0) }", s.spell(method.Signature().Recv().Type()), s.signature(method))
		}
	}
}

// seals reports whether an exported interface asks for an unexported method.
func (s *stub) seals(method *types.Func) bool {
	for _, name := range s.pkg.Scope().Names() {
		t := s.pkg.Scope().Lookup(name).Type()
		if !token.IsExported(name) || !types.IsInterface(t) {
			continue
		}
		if types.NewMethodSet(t).Lookup(s.pkg, method.Name()) != nil {
			return true
		}
	}
	return false
}

func (s *stub) declareInterface(named *types.Named, members *types.Interface) {
	s.printf("type %s interface {", s.spell(named))
	for embedded := range members.EmbeddedTypes() {
		s.printf("\t%s", s.spell(embedded))
	}
	for method := range members.ExplicitMethods() {
		s.printf("\t%s", s.signature(method))
	}
	s.printf("}")
}

// declareStruct leaves out unexported fields, but keeps whether the struct can be compared.
func (s *stub) declareStruct(named *types.Named, fields *types.Struct) {
	s.printf("type %s struct {", s.spell(named))
	for field := range fields.Fields() {
		switch {
		case !field.Exported():
		case field.Embedded():
			s.printf("\t%s", s.spell(field.Type()))
		default:
			s.printf("\t%s %s", field.Name(), s.spell(field.Type()))
		}
	}
	if !types.Comparable(named) {
		s.printf("\t_ func()")
	}
	s.printf("}")
}
