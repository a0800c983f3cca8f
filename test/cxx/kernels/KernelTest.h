#ifndef brainwarp_KernelTest_h
#define brainwarp_KernelTest_h

#include <array>
#include <gtest/gtest.h>
#include <hwy/targets.h>
#include <random>
#include <vector>

/** Runs a test on each instruction set that this machine has. */
class KernelTest : public testing::TestWithParam<int64_t>
{
public:
  static std::vector<int64_t> Targets()
  {
    std::vector<int64_t> targets;
    for (int64_t left = hwy::SupportedTargets(); left != 0; left &= left - 1)
    {
      targets.push_back(left & -left);
    }
    return targets;
  }

protected:
  /** A length that no vector width divides, and room for its padding. */
  static constexpr int N = 21;
  static constexpr int Padded = 32;

  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

  std::vector<float> Random(std::size_t count, float low, float high)
  {
    std::vector<float> values(count);
    for (float & value : values)
    {
      value = std::uniform_real_distribution(low, high)(m_Generator);
    }
    return values;
  }

  /** Three rows, or three small volumes. */
  struct Vectors
  {
    std::array<std::vector<float>, 3> values;

    std::array<float *, 3> At(std::ptrdiff_t offset = 0)
    {
      return { &values[0][offset], &values[1][offset], &values[2][offset] };
    }
    std::vector<float> & operator[](int component) { return values[component]; }
  };

  Vectors RandomVectors(std::size_t count, float size)
  {
    return { { Random(count, -size, size), Random(count, -size, size), Random(count, -size, size) } };
  }

private:
  std::mt19937 m_Generator{ 1 };
};

#define ON_EACH_INSTRUCTION_SET(Suite)                                                                                 \
  INSTANTIATE_TEST_SUITE_P(Targets, Suite, testing::ValuesIn(KernelTest::Targets()))

#endif
