#ifndef itkSymmetricRegistrationFilter_hxx
#define itkSymmetricRegistrationFilter_hxx

namespace itk
{
template <typename TInputImage, typename TOutputImage>
SymmetricRegistrationFilter<TInputImage, TOutputImage>::SymmetricRegistrationFilter()
{
  brainwarp::AvailableThreader::Restore();
  this->SetNumberOfWorkUnits(brainwarp::ThreadLimit::Current());
  this->SetNumberOfRequiredOutputs(2);
  this->SetNthOutput(0, TOutputImage::New());
  this->SetNthOutput(1, TOutputImage::New());
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::AddChannel(const TInputImage * fixed,
                                                                        const TInputImage * moving,
                                                                        double correlationWeight,
                                                                        double differenceWeight)
{
  const auto isWeight = [](double weight) { return std::isfinite(weight) && weight >= 0; };
  if (fixed == nullptr || moving == nullptr || !isWeight(correlationWeight) || !isWeight(differenceWeight))
  {
    itkExceptionMacro("AddChannel needs two images, and finite weights that are not negative.");
  }
  // The indexed inputs are the fixed and the moving image of each channel in turn.
  this->SetNthInput(2 * m_ChannelWeights.size(), const_cast<TInputImage *>(fixed));
  this->SetNthInput(2 * m_ChannelWeights.size() + 1, const_cast<TInputImage *>(moving));
  m_ChannelWeights.push_back({ correlationWeight, differenceWeight });
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::SetAffineTransform(const AffineTransformType * transform)
{
  m_Affine = {};
  if (transform != nullptr)
  {
    m_Affine.matrix.update(transform->GetMatrix().GetVnlMatrix().as_matrix());
    m_Affine.offset = brainwarp::ToVector3(transform->GetOffset());
  }
  this->Modified();
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::AddStage(const SymmetricRegistrationStage & stage)
{
  m_Schedule.push_back(stage);
  this->Modified();
}

template <typename TInputImage, typename TOutputImage>
auto SymmetricRegistrationFilter<TInputImage, TOutputImage>::SideOf(unsigned int firstInput,
                                                                    const TInputImage * weight,
                                                                    const TInputImage * smoothness) const
  -> brainwarp::SymmetricProblem::Side
{
  brainwarp::SymmetricProblem::Side side;
  for (std::size_t channel = 0; channel < m_ChannelWeights.size(); ++channel)
  {
    const DataObject * input = this->ProcessObject::GetInput(2 * channel + firstInput);
    side.channels.push_back(brainwarp::GridImage::Of(static_cast<const TInputImage *>(input)));
  }
  side.weight = brainwarp::GridImage::Of(weight);
  side.smoothness = brainwarp::GridImage::Of(smoothness);
  return side;
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::Store(brainwarp::Field field, TOutputImage & image)
{
  typename TOutputImage::SizeType size;
  typename TOutputImage::SpacingType spacing;
  typename TOutputImage::DirectionType direction;
  for (unsigned int c = 0; c < ImageDimension; ++c)
  {
    size[c] = field.grid.size[c];
    spacing[c] = field.grid.Spacing(c);
    for (unsigned int r = 0; r < ImageDimension; ++r)
    {
      direction(r, c) = field.grid.toPhysical.matrix(r, c) / spacing[c];
    }
  }
  image.Initialize(); // new memory, as an earlier output may still be in use
  image.SetRegions(size);
  image.SetSpacing(spacing);
  image.SetDirection(direction);
  image.SetOrigin(brainwarp::FromVector3<typename TOutputImage::PointType>(field.grid.toPhysical.offset));
  image.Allocate();
  brainwarp::PreferHugePages(image.GetBufferPointer(), field.grid.Count() * sizeof(typename TOutputImage::PixelType));
  brainwarp::VectorsOf(image).Write(field);
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::GenerateData()
{
  const brainwarp::ThreadLimit threads(this->GetNumberOfWorkUnits());
  for (const auto & input : this->GetInputs())
  {
    const auto * image = dynamic_cast<const TInputImage *>(input.GetPointer());
    if (image != nullptr && image->GetBufferPointer() == nullptr)
    {
      itkExceptionMacro("An input has no voxels. Allocate or update it first.");
    }
  }
  brainwarp::SymmetricProblem problem;
  problem.fixed = this->SideOf(0, this->GetFixedWeightImage(), this->GetFixedSmoothnessImage());
  problem.moving = this->SideOf(1, this->GetMovingWeightImage(), this->GetMovingSmoothnessImage());
  problem.channelWeights = m_ChannelWeights;
  problem.affine = m_Affine;
  problem.schedule = m_Schedule;
  problem.spacing = m_Spacing;
  problem.margin = m_Margin;
  problem.smoothness = m_Smoothness;
  if (m_Direction.GetNorm() != 0)
  {
    problem.direction = brainwarp::ToVector3(m_Direction);
  }
  brainwarp::CheckAndComplete(problem);

  brainwarp::Field halfway = brainwarp::FitHalfwayField(problem, [this](const brainwarp::SymmetricProgress & latest) {
    m_Latest = latest;
    this->UpdateProgress(static_cast<float>(latest.done));
    this->InvokeEvent(IterationEvent());
    if (this->GetAbortGenerateData())
    {
      throw ProcessAborted(__FILE__, __LINE__);
    }
  });
  const brainwarp::Grid fixedGrid = problem.fixed.GetGrid();
  const brainwarp::Grid movingGrid = problem.moving.GetGrid();
  problem = {}; // the images' memory is needed for the maps
  brainwarp::SymmetricMaps maps = brainwarp::MapsOfHalfwayField(std::move(halfway), m_Affine, fixedGrid, movingGrid);
  m_ForwardJacobianLowerBound = maps.forward.jacobianBound;
  m_InverseJacobianLowerBound = maps.inverse.jacobianBound;
  Store(std::move(maps.forward.field), *this->GetForwardField());
  Store(std::move(maps.inverse.field), *this->GetInverseField());
}

template <typename TInputImage, typename TOutputImage>
void SymmetricRegistrationFilter<TInputImage, TOutputImage>::PrintSelf(std::ostream & os, Indent indent) const
{
  Superclass::PrintSelf(os, indent);
  os << indent << "Channels: " << m_ChannelWeights.size() << '\n';
  os << indent << "Stages: " << m_Schedule.size() << '\n';
  os << indent << "Smoothness: " << m_Smoothness << '\n';
  os << indent << "Spacing: " << m_Spacing << '\n';
  os << indent << "Margin: " << m_Margin << '\n';
  os << indent << "Direction: " << m_Direction << '\n';
}
} // namespace itk

#endif
