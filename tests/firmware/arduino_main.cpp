// Stands in for the Arduino core, and runs the example sketch once.

#include <cstdio>

struct {
    void begin(long) {}
    void print(const char *text) { std::printf("%s", text); }
    void println(const char *text) { std::puts(text); }
    void println(double value, int digits) { std::printf("%.*f\n", digits, value); }
} Serial;

void delay(unsigned long) {}

#include "examples/Control/Control.ino"

int main()
{
    setup();
    loop();
}
