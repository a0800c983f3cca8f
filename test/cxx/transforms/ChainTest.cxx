#include "brainwarp/transforms/Chain.h"
#include <cstdint>
#include <gtest/gtest.h>

namespace
{
using namespace itk::brainwarp;

TEST(Chain, TakesARampThroughAFieldAndAShiftAndIsZeroBeyondIt)
{
  const Grid grid{ 3, { 11, 3, 2 }, {} };
  std::vector<float> vectors(3 * grid.Count());
  std::vector<std::uint16_t> ramp(grid.Count());
  for (std::size_t i = 0; i < ramp.size(); ++i)
  {
    vectors[3 * i] = 1.25F;
    ramp[i] = static_cast<std::uint16_t>(i + 1);
  }
  AffineMap shift;
  shift.offset[0] = 1;
  Chain chain;
  chain.Append(VectorImage<const float>{ grid, vectors.data() });
  chain.Append(shift);

  std::vector<float> moves(vectors.size());
  std::vector<float> blended(ramp.size());
  std::vector<std::uint16_t> nearest(ramp.size());
  std::vector<std::uint16_t> elected(ramp.size());
  chain.Displace({ grid, moves.data() });
  chain.Interpolate(ReadVolume(ramp.data(), grid.size), grid, grid, blended.data());
  chain.Pick(ramp.data(), grid, grid, false, nearest.data());
  chain.Pick(ramp.data(), grid, grid, true, elected.data());
  for (std::size_t i = 0; i < ramp.size(); ++i)
  {
    const int x = static_cast<int>(i) % grid.size[0];
    EXPECT_NEAR(moves[3 * i], 2.25, 1e-5);
    EXPECT_NEAR(blended[i], x > 8 ? 0 : ramp[i] + (x == 8 ? 2 : 2.25), 1e-4);
    EXPECT_EQ(nearest[i], x > 8 ? 0 : ramp[i] + 2);
    EXPECT_EQ(elected[i], nearest[i]);
  }
}
} // namespace
