package screen

import (
	"context"
	"io"
	"time"

	tea "charm.land/bubbletea/v2"
)

const refresh = 100 * time.Millisecond

// Run shows the board on a terminal until ctx ends or the user quits.
func (b *Board) Run(ctx context.Context, terminal io.Writer) error {
	program := tea.NewProgram(model{board: b, width: 80, height: 24}, tea.WithOutput(terminal), tea.WithoutSignalHandler())
	defer context.AfterFunc(ctx, program.Quit)()
	_, err := program.Run()
	return err
}

type model struct {
	board         *Board
	width, height int
}

type tick struct{}

func (m model) Init() tea.Cmd {
	return tea.Tick(refresh, func(time.Time) tea.Msg { return tick{} })
}

func (m model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tick:
		return m, m.Init()
	case tea.WindowSizeMsg:
		if msg.Width > 0 && msg.Height > 0 {
			m.width, m.height = msg.Width, msg.Height
		}
	case tea.KeyPressMsg:
		if key := msg.String(); key == "q" || key == "esc" || key == "ctrl+c" {
			return m, tea.Quit
		}
	}
	return m, nil
}

func (m model) View() tea.View {
	view := tea.NewView(m.board.View(m.width, m.height, time.Now()))
	view.AltScreen = true
	return view
}
