#include "optimizers/BoxSearch.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vnl/algo/vnl_amoeba.h>
#include <vnl/vnl_cost_function.h>

namespace itk::brainwarp
{
namespace
{
// The line search. Its steps change boldly, as each evaluation is a pass over the samples.
constexpr int MaximumCuts = 3;
constexpr double CutFactor = 4;
constexpr double GrowthFactor = 2.5;
constexpr double NearEnough = 0.1; // of the best step: a parabola's vertex so near is not worth an evaluation

/** Steepest descent ends when a line search adds no more than this share to the gain so far. */
constexpr double NegligibleGain = 0.01;

// The simplex ends on its size, or on this budget. Both trade precision for time.
constexpr int SimplexEvaluationsPerParameter = 40;
constexpr double SimplexShrinkage = 20; // from its first size to its last

struct Trial
{
  double step;
  double value;
};

/** The step at the vertex of the parabola through three trials. */
double Vertex(const Trial & left, const Trial & middle, const Trial & right)
{
  const double slopeBefore = (middle.value - left.value) / (middle.step - left.step);
  const double slopeAfter = (right.value - middle.value) / (right.step - middle.step);
  return (left.step + middle.step - slopeBefore / (slopeAfter - slopeBefore) * (right.step - left.step)) / 2;
}

/** The best that it finds along a line whose value at step 0 is known, with a step of at most about `longest`. */
template <typename TTry>
Trial SearchLine(const TTry & tryStep, double startValue, double firstStep, double longest)
{
  Trial left{ 0, startValue };
  Trial middle = tryStep(firstStep);
  Trial right = middle;

  // Shorten the step until it goes downhill. A value that is NaN does not.
  for (int cuts = 0; !(middle.value < startValue); ++cuts)
  {
    if (cuts == MaximumCuts)
    {
      return left;
    }
    right = middle;
    middle = tryStep(middle.step / CutFactor);
  }

  // Lengthen it until the value rises again.
  while (right.value <= middle.value)
  {
    if (right.step >= longest)
    {
      return right;
    }
    if (right.step > middle.step)
    {
      left = middle;
    }
    middle = right;
    right = tryStep(GrowthFactor * middle.step);
  }

  const double vertex = Vertex(left, middle, right);
  const bool worthTrying = std::abs(vertex - middle.step) > NearEnough * middle.step;
  const Trial atVertex = worthTrying ? tryStep(vertex) : middle;
  return atVertex.value < middle.value ? atVertex : middle;
}

/** The objective as VNL's optimizers take it. They know no bounds, so outside the box it has the nearest value. */
class ConfinedCost : public vnl_cost_function
{
public:
  explicit ConfinedCost(const BoxSearch & search)
    : vnl_cost_function(static_cast<int>(search.lower.size()))
    , m_Search(search)
  {}

  double f(const BoxSearch::Vector & position) override
  {
    return m_Search.objective(m_Search.Confined(position), nullptr);
  }

private:
  const BoxSearch & m_Search;
};
} // namespace

BoxSearch::Vector BoxSearch::Confined(Vector position) const
{
  for (std::size_t k = 0; k < position.size(); ++k)
  {
    position[k] = std::clamp(position[k], lower[k], upper[k]);
  }
  return position;
}

BoxSearch::Vector BoxSearch::SteepestDescent(unsigned int lineSearches) const
{
  Vector position(lower.size(), 0.0);
  Vector gradient(position.size());
  const double longest = (upper - lower).max_value() / 2;
  double length = std::min(step, longest);
  double totalGain = 0;
  for (unsigned int search = 0; search < lineSearches; ++search)
  {
    const double value = objective(position, &gradient);
    if (!std::isnormal(gradient.inf_norm()) || length <= 0)
    {
      break;
    }

    const Vector direction = gradient / -gradient.inf_norm();
    const auto positionAfter = [&](double distance) { return this->Confined(position + distance * direction); };
    const auto tryStep = [&](double distance) {
      return Trial{ distance, objective(positionAfter(distance), nullptr) };
    };
    const Trial best = SearchLine(tryStep, value, length, longest);
    position = positionAfter(best.step);
    length = best.step;

    const double gain = value - best.value;
    totalGain += gain;
    if (gain <= NegligibleGain * totalGain)
    {
      break;
    }
  }
  return position;
}

BoxSearch::Vector BoxSearch::Simplex() const
{
  ConfinedCost cost(*this);
  vnl_amoeba simplex(cost);
  simplex.set_max_iterations(SimplexEvaluationsPerParameter * static_cast<int>(lower.size()));
  simplex.set_x_tolerance(step / SimplexShrinkage);
  simplex.set_f_tolerance(std::numeric_limits<double>::max()); // the values never keep it going

  Vector position(lower.size(), 0.0);
  simplex.minimize(position, Vector(position.size(), step));
  return this->Confined(position);
}
} // namespace itk::brainwarp
