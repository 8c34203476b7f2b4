/* Built as a program that touches no file, and as a library that does nothing. */
int main(void)
{
    return 0;
}
