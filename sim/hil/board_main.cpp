// Runs a Verilated top level with its UART on stdin and stdout, until stdin closes.
// Usage: board DIVISOR QUIET_CYCLES [VCD_FILE VCD_CYCLES]
// Simulated time stands still once both lines have been quiet for QUIET_CYCLES.

#include <unistd.h>

#include <cstdlib>
#include <string>

#include "Vtop.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

namespace {

constexpr int BITS_PER_BYTE = 10;  // with start and stop

class Board {
public:
    Board(char **arguments) : divisor(std::atol(arguments[1])), quiet_cycles(std::atol(arguments[2]))
    {
#if VM_TRACE
        Verilated::traceEverOn(true);
        top.trace(&trace, 99);
        trace.open(arguments[3]);
        traced_cycles = std::atol(arguments[4]);
#endif
        top.rx = 1;
        top.rst = 1;
        cycle();
        top.rst = 0;
    }

    void receive(unsigned char byte)
    {
        const unsigned levels = byte << 1 | 1u << (BITS_PER_BYTE - 1);
        for (long k = 0; k < BITS_PER_BYTE * divisor; ++k) {
            top.rx = levels >> (k / divisor) & 1;
            cycle();
        }
        quiet = 0;
    }

    std::string finish_reply()
    {
        while (quiet < quiet_cycles) cycle();
        std::string reply;
        reply.swap(sent);
        return reply;
    }

private:
    void cycle()
    {
        for (int level : {0, 1}) {
            top.clk = level;
            top.eval();
#if VM_TRACE
            if (cycles < traced_cycles) trace.dump(static_cast<uint64_t>(2 * cycles + level));
#endif
        }
        ++cycles;
        listen();
    }

    void listen()
    {
        if (byte_age == 0 && top.tx) {
            ++quiet;
            return;
        }
        quiet = 0;
        if (byte_age++ % divisor != divisor / 2) return;
        levels = levels >> 1 | top.tx << (BITS_PER_BYTE - 1);
        if (byte_age / divisor == BITS_PER_BYTE - 1) {
            if (top.tx) sent += static_cast<char>(levels >> 1);
            byte_age = 0;
        }
    }

    Vtop top;
#if VM_TRACE
    VerilatedVcdC trace;
    long traced_cycles;
#endif
    const long divisor, quiet_cycles;
    long cycles = 0, quiet = 0, byte_age = 0;
    unsigned levels = 0;
    std::string sent;
};

}  // namespace

int main(int, char **arguments)
{
    Board board(arguments);
    unsigned char bytes[256];
    for (ssize_t count; (count = read(STDIN_FILENO, bytes, sizeof bytes)) > 0;) {
        for (ssize_t k = 0; k < count; ++k) board.receive(bytes[k]);
        const std::string reply = board.finish_reply();
        if (write(STDOUT_FILENO, reply.data(), reply.size()) < 0) break;
    }
}
