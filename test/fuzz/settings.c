/* The settings parser, and the quoting that its messages put a bad value through. */
#include "fuzz.h"

#include "rules/settings.h"
#include "sys/text.h"

#include <string.h>

static bool are_equal(const struct settings *a, const struct settings *b)
{
    return a->dialect == b->dialect && a->enforce == b->enforce && a->wait == b->wait &&
           a->waits_always == b->waits_always && a->fail_with == b->fail_with &&
           a->kernel == b->kernel && a->only == b->only && a->registry == b->registry &&
           a->log == b->log && a->log_to_stderr == b->log_to_stderr;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    char *value = strndup((const char *)bytes, size);
    struct settings settings = settings_default();
    for (enum setting which = 0; which < SETTING_COUNT; which++) {
        struct settings before = settings;
        REQUIRE(settings_parse(&settings, which, value) || are_equal(&before, &settings));
    }
    REQUIRE(settings.wait >= 0 && settings.kernel <= KERNEL_OFF && settings.dialect);

    char quoted[256];
    struct text text = text_in(quoted, sizeof quoted);
    text_add_quoted(&text, value);
    for (size_t i = 0; i < text.length; i++)
        REQUIRE((unsigned char)quoted[i] >= ' ' && quoted[i] != 0x7f);
    free(value);
    return 0;
}
