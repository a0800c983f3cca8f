#include "optimizers/BoxSearch.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vnl/algo/vnl_amoeba.h>
#include <vnl/vnl_cost_function.h>

namespace itk::brainwarp
{
namespace
{
struct Trial
{
  double t;
  double value;
};

/** The best that it finds along a line whose value at t = 0 is known, with t at most about `longest`. */
template <typename TAt>
Trial SearchLine(const TAt & at, double start, double step, double longest)
{
  Trial left{ 0, start };
  Trial middle = at(step);
  Trial right = middle;
  for (int cuts = 0; !(middle.value < start); ++cuts)
  {
    if (cuts == 3)
    {
      return left;
    }
    right = middle;
    middle = at(middle.t / 4);
  }
  while (right.value <= middle.value)
  {
    if (right.t >= longest)
    {
      return right;
    }
    left = right.t > middle.t ? middle : left;
    middle = right;
    right = at(2.5 * middle.t);
  }
  const double before = (middle.value - left.value) / (middle.t - left.t);
  const double after = (right.value - middle.value) / (right.t - middle.t);
  const double vertex = (left.t + middle.t - before / (after - before) * (right.t - left.t)) / 2;
  const Trial fourth = std::abs(vertex - middle.t) > 0.1 * middle.t ? at(vertex) : middle;
  return fourth.value < middle.value ? fourth : middle;
}
} // namespace

BoxSearch::Vector BoxSearch::Confined(Vector x) const
{
  for (std::size_t k = 0; k < x.size(); ++k)
  {
    x[k] = std::clamp(x[k], lower[k], upper[k]);
  }
  return x;
}

BoxSearch::Vector BoxSearch::SteepestDescent(unsigned int lineSearches) const
{
  Vector x(lower.size(), 0.0);
  Vector gradient(x.size());
  const double longest = (upper - lower).max_value() / 2;
  double length = std::min(step, longest);
  double gained = 0;
  for (unsigned int search = 0; search < lineSearches; ++search)
  {
    const double value = objective(x, &gradient);
    if (!std::isnormal(gradient.inf_norm()) || length <= 0)
    {
      break;
    }
    const Vector direction = gradient / -gradient.inf_norm();
    const auto at = [&](double t) { return Trial{ t, objective(this->Confined(x + t * direction), nullptr) }; };
    const Trial best = SearchLine(at, value, length, longest);
    x = this->Confined(x + best.t * direction);
    length = best.t;
    gained += value - best.value;
    if (value - best.value <= 0.01 * gained)
    {
      break;
    }
  }
  return x;
}

BoxSearch::Vector BoxSearch::Simplex() const
{
  struct Cost : vnl_cost_function
  {
    explicit Cost(const BoxSearch & owner)
      : vnl_cost_function(static_cast<int>(owner.lower.size()))
      , search(owner)
    {}

    double f(const Vector & x) override { return search.objective(search.Confined(x), nullptr); }

    const BoxSearch & search;
  };
  Cost cost(*this);
  vnl_amoeba simplex(cost);
  simplex.set_max_iterations(40 * static_cast<int>(lower.size()));
  simplex.set_x_tolerance(step / 20);
  simplex.set_f_tolerance(std::numeric_limits<double>::max());
  Vector x(lower.size(), 0.0);
  simplex.minimize(x, Vector(x.size(), step));
  return this->Confined(x);
}
} // namespace itk::brainwarp
